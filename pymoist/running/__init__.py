"""One job: starting or restarting, the time loop, and stopping."""

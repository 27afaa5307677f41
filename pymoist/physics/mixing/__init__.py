"""The diffusion operator, which the processes of `physics/diffusion.py` apply."""

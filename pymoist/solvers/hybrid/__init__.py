"""The hybridised system as element matrices, which the general solvers share."""

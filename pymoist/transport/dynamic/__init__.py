"""The schemes that transport the velocity, rho_d and theta_vd."""

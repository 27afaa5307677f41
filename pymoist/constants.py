"""Physical constants in SI units, after Bendall et al. (2020) and Bryan and Fritsch (2002).

They are the Earth's. On another planet, take the gravity and the dry gas's constants from its `Planet`.

Example:
    >>> round(1e3 * pm.constants.GRAVITY / pm.constants.C_PD, 2)  # the dry adiabatic lapse rate, K/km
    9.77
"""

GRAVITY = 9.810616  # m/s2
EARTH_RADIUS = 6.37122e6  # m
EARTH_ROTATION = 7.292e-5  # rad/s

R_D = 287.0  # gas constant of dry air, J/(kg K)
R_V = 461.0  # gas constant of water vapour, J/(kg K)
C_PD = 1004.5  # heat capacity of dry air at constant pressure, J/(kg K)
C_PV = 1885.0  # heat capacity of water vapour at constant pressure, J/(kg K)
C_PL = 4186.0  # heat capacity of liquid water, J/(kg K)
C_PI = 2106.0  # heat capacity of ice, J/(kg K)
C_VD = C_PD - R_D  # heat capacity of dry air at constant volume, J/(kg K)
C_VV = C_PV - R_V  # heat capacity of water vapour at constant volume, J/(kg K)

EPSILON = R_D / R_V
KAPPA = R_D / C_PD
SOUND = 340.0  # a typical speed of sound in the Earth's air, m/s
KARMAN = 0.4  # von Karman's constant

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m2 K4)
P_REF = 1.0e5  # reference pressure of the Exner function, Pa
T_REF = 273.15  # K
L_V_REF = 2.5e6  # latent heat of vaporisation at T_REF, J/kg
L_F_REF = 3.34e5  # latent heat of fusion at T_REF, J/kg

# Tetens' formula: e_sat = TETENS_PRESSURE exp[TETENS_RATE (T - T_REF) / (T - TETENS_OFFSET)]
TETENS_PRESSURE = 610.9  # Pa
TETENS_RATE = 17.27
TETENS_OFFSET = 35.86  # K
ICE_TETENS_RATE = 21.87455  # the same over ice (Murray, 1967)
ICE_TETENS_OFFSET = 7.66  # K

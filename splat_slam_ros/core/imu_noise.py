"""How far an IMU is trusted. Each pair is the gyroscope's and the accelerometer's, in SI units."""

GRAVITY = 9.80665
# For each root hertz. They are about ten times a MEMS device's own, since vibration and errors of
# timing and mounting count as noise too.
NOISE_DENSITY = (2e-3, 3e-2)
BIAS_WALK = (1e-4, 3e-3)  # for each root second
FIRST_BIAS = (0.02, 0.2)
SCALE_ERROR = 0.02  # of a turn

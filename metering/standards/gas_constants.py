"""Constants, and the SI size of the customary units, that the gas standards are written in."""

GAS_CONSTANT = 8.31451
"""J/(mol K), as AGA 3 and AGA 8 DETAIL and GROSS state it."""
AIR_MOLAR_MASS = 0.0289625
"""kg/mol."""

INCH = 0.0254
CUBIC_FOOT = 0.028316846592
GALLON = 0.003785411784
POUND = 0.45359237
PSI = 6894.757293168361
INCH_OF_WATER = PSI / 27.707
"""At 60 degF."""
BTU = 1055.05585262
RANKINE = 5 / 9
SIXTY_FAHRENHEIT = 519.67 * RANKINE
ATMOSPHERE = 101325.0

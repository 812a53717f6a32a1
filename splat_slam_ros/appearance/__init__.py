"""Gives a render of the splats the sharpness of the keyframes' own images."""

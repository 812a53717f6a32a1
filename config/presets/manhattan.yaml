# Manhattan 2DGS: normals in tracking and mapping, and walls made flat and square.
tracking:
  method: gradient
  normal_weight: 0.02
mapping:
  steps_per_frame: 2
  normal_weight: 0.02
  distortion_weight: 1.0
  structure: manhattan

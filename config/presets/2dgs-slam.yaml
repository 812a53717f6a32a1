# 2DGS-SLAM: the pose descends through the rasterizer, and mapping also fits normals and old views.
tracking:
  method: gradient
mapping:
  steps_per_frame: 2
  inactive_share: 0.25
  normal_weight: 0.02
  isotropy_weight: 0.002
  structure: none

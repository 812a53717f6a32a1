# SplaTAM: round splats, the silhouette in tracking and seeding, and no loop closure.
tracking:
  method: gradient
  depth_weight: 0.5
  silhouette: 0.95
mapping:
  steps_per_frame: 2
  isotropic: true
  seeding: silhouette
  views: overlap
  structure: none
loops:
  enabled: false

# LoopSplat: guarded gradient tracking, and mapping that favours the newest keyframe.
tracking:
  method: gradient
  inlier_mask: true
  icp_restart: true
mapping:
  steps_per_frame: 2
  newest_share: 0.4
  isotropy_weight: 0.01
  structure: none
loops:
  registration: search

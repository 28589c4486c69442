# Three robots round a pillar, and then turn as one.
robot: unicycle
arena: [3, 2]
obstacles:
  - {shape: disc, width: 0.3, center: [-0.2, 0.3]}
source: [[-0.9, -0.4], [-0.9, 0.2], [-0.6, -0.1]]
legs:
  - {target: [[0.5, -0.4], [0.5, 0.2], [0.8, -0.1]], hold: 1}
  - {turn: 45}

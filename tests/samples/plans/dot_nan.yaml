image: dot_nan.png
resolution: 0.05
origin: [0, 0, .nan]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196

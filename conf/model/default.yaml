network: null  # a class of your own, such as mine.Net for Net in mine.py; it takes the place of the two keys below
width: 64
dilations: [1, 2, 4, 8, 16, 1, 3, 1]  # one residual block each, in cells of a quarter beamwidth

* Synthetic. Each kind of range and bound, a maximum, a constant and a free row.
NAME          BLEND
OBJSENSE
    MAX
ROWS
 N  profit
 L  cap
 G  need
 E  up
 E  down
 N  memo
COLUMNS
    free      profit  -1     cap    1
    free      memo    5
    minus     profit  -2     need   -1
    a[1,2]    profit  3      up     1
    b$#       profit  -1.5   down   1
    low       profit  -1
    fixed     profit  2
RHS
    RHS       profit  -10    cap    4
    RHS       need    1      up     2
    RHS       down    6
RANGES
    RNG       cap     7      need   -2.5
    RNG       up      3      down   -4
BOUNDS
 FR BND       free
 MI BND       minus
 UP BND       minus   8
 UP BND       a[1,2]  1e30
 LO BND       low     -7
 UP BND       low     -2
 FX BND       fixed   1.5D0
ENDATA

* The example of Moore and Bard (1990). The leader chooses x, and the follower then takes the least y.
NAME moore_bard
ROWS
 N  loss
 L  left
 L  top
 L  right
 G  bottom
COLUMNS
    begin  'MARKER'  'INTORG'
    x  loss    -1   left   -25
    x  top      1   right    2
    x  bottom   2
    y  loss   -10   left    20
    y  top      2   right   -1
    y  bottom  10
    end    'MARKER'  'INTEND'
RHS
    rhs  left   30   top     10
    rhs  right  15   bottom  15
BOUNDS
 PL bounds x
 PL bounds y
ENDATA

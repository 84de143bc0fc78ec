\ Synthetic. A concave maximum with a constant.
Maximize
 value: 4 x(1) - 2y.b + 3
   + [ - 2 x(1) ^ 2 - 2 x(1) * y.b - 2 y.b^2 ] / 2
Subject To
 tie: x(1) - y.b
   <= 3
 x(1) + y.b >= -5
Bounds
 x(1) free
 -inf <= y.b <= 4
End

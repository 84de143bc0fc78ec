\ Synthetic.
min
 -5 a - 4 b - 2 c + d
st
 c1: 6 a + 4 b <= 24
 c2: a + 2 b <= 6
bounds
 d >= -2.5
general
 a b
binary
 c
end

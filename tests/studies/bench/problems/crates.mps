* Synthetic. An integer with no bounds is binary.
NAME CRATES
ROWS
 N cost
 L room
COLUMNS
 M1 'MARKER' 'INTORG'
 some cost -5 room 4
 one cost -9 room 1
 M2 'MARKER' 'INTEND'
 flag cost -4 room 1
 few cost -3 room 1
 rest cost -1 room 1
RHS
 RHS room 13.5
BOUNDS
 UP BND some 10
 BV BND flag
 UI BND few 2
ENDATA

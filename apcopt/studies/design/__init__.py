"""Plant-test design for integral controllability."""

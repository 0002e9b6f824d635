"""From a function on the cube to a cheaper one with the same integral."""

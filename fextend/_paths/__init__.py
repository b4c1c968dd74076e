"""One pseudo-arclength follower of solutions in a parameter, with monitors that plug in."""

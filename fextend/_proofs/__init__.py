"""Computer-assisted proofs that solutions exist, and that there is no other."""

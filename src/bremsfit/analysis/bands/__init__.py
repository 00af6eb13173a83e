"""`--model free`: the particles in bands of energy, with no shape assumed between them."""

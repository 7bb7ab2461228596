"""How well the diffusion data support each streamline (randomized SIFT, Hain et al. 2023)."""

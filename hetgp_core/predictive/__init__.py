"""From the latent posterior to the distribution of a new observation."""

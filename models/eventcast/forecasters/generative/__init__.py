"""The papers' conditional VAE: the hybrid encoder, the autoregressive series decoder and the ODE event decoder."""

"""The fused shared-weight LSTM: a plain reference, the Numba kernel and the Triton kernel."""

"""Cross-entropy updates, smoothers and the learning schedule."""

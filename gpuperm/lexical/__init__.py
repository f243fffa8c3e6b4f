"""Transfer through translated text (Rasooli & Collins 2017), and self-training."""

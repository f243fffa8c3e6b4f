"""Transfer through translated text (Rasooli & Collins 2017)."""

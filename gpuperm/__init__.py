"""gpuperm"""

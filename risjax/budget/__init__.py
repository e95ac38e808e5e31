"""What SNR does a place get?"""

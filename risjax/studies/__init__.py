"""What is the mean over many rooms?"""

"""The baseline `sawtooth`: a buzzer that follows the melody, through an equaliser."""

# Every visible GPU, or the CPU if there is none.
name: auto
device: auto

# Every visible GPU; an error if there is none.
name: cuda
device: cuda

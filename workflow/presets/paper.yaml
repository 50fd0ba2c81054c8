# The full reproduction: NOAA's daily OISST from 1981-09 to 2026-05, and 15 seeds.
seeds: 15
sst: oisst

# Without keys, it lists each data set's files, their newest periods and their terms.
fetch: null # data sets to download or bring up to date, such as fdic or [bis,world]
data: null # list only these data sets
url: null # a mirror to download from, as data.url names one for a run
report:
  console: short # full adds the publishers and their terms

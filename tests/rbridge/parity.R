# The R side of test_parity.py. It writes text, so the comparison does not rest on the wire format.

gappy <- data.frame(
  ozone = airquality$Ozone, solar = airquality$Solar.R, wind = airquality$Wind,
  hot = replace(airquality$Temp > 80, c(1, 40, 90), NA),
  month = replace(factor(month.abb[airquality$Month]), c(2, 70), NA)
)
accented <- stats::setNames(
  data.frame(mtcars$mpg, mtcars$wt, mtcars$hp, ifelse(mtcars$am == 1, "oui \u00e9", "n'a pas")),
  c("fuel use", "poids \u00e0 vide", "\u99ac\u529b", "bo\u00eete")
)
frames <- list(
  mtcars = mtcars, npk = npk, sleep = sleep, airquality = airquality, gappy = gappy,
  accented = accented, warpbreaks = warpbreaks, quakes = quakes[1:400, ],
  ChickWeight = ChickWeight, CO2 = transform(CO2, size = sqrt(as.integer(Plant) %% 5))
)

# Each outcome lacks a row of its own.
frames$holes <- data.frame(
  mtcars[c("wt", "am")], y = replace(outer(mtcars$qsec, 1:12, `%%`), cbind(1:12, 1:12), NA)
)

as_given <- list(
  plain = identity,
  tibble = function(frame) tibble::as_tibble(frame),
  ordered = function(frame) transform(frame, gear = ordered(frame$gear), cyl = ordered(frame$cyl))
)

write_frames <- function(folder) {
  for (name in names(frames)) {
    path <- file.path(folder, paste0(name, ".csv"))
    utils::write.csv(frames[[name]], path, row.names = FALSE, fileEncoding = "UTF-8")
  }
}

# Each line of `requests` is a name and a call; each line of `answers` a name, a field and numbers.
run_requests <- function(requests, answers) {
  scope <- c(frames, as_given)
  lines <- lapply(strsplit(readLines(requests, encoding = "UTF-8"), "\t"), function(request) {
    fields <- Filter(is.numeric, eval(str2lang(request[2]), scope, globalenv()))
    numbers <- vapply(fields, function(field) paste(sprintf("%.17g", field), collapse = " "), "")
    paste(request[1], names(fields), gsub("NA", "nan", numbers), sep = "\t")
  })
  writeLines(unlist(lines), answers)
}

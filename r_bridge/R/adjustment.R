# Python's name for each method of p.adjust(), and for the step-down maximum.
adjustments <- list(
  BH = "fdr_bh", BY = "fdr_by", holm = "holm", hochberg = "simes-hochberg", hommel = "hommel",
  bonferroni = "bonferroni", none = NULL, fdr = "fdr_bh", maxT = "maxt"
)

python_adjustments <- c(
  unlist(adjustments), "sidak", "holm-sidak", "fdr_tsbh", "fdr_tsbky", "fdr_gbs"
)

read_adjustment <- function(adjust) {
  if (is.character(adjust) && isTRUE(adjust %in% python_adjustments)) {
    return(list(name = adjust, in_python = adjust))
  }
  name <- match_choice(adjust, names(adjustments), "adjust")
  list(name = name, in_python = adjustments[[name]])
}

# Python says which p-value it adjusted, and how, under its own names.
with_adjustment_named <- function(table, adjust) {
  text <- sub("^.* of pvalue", paste(adjust$name, "of p.value"), table$adjustment)
  table$adjustment <- sub("_guaranteed", ".guaranteed", text, fixed = TRUE)
  table
}

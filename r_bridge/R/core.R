# The Python core must be that of the commit from which this package was installed. remotes and pak
# write that commit into DESCRIPTION.

# The requirement for pip or uv, or NULL if the package was not installed from git. It is a bare
# URL, because older pips refuse a file URL after a name.
core_requirement <- function(description = utils::packageDescription("palmformula")) {
  commit <- core_commit(description)
  url <- git_url(description)
  if (!is.null(commit) && !is.null(url)) paste0("git+", url, "@", commit)
}

core_commit <- function(description = utils::packageDescription("palmformula")) {
  commit <- description[["RemoteSha"]]
  if (isTRUE(grepl("^[0-9a-f]{7,64}$", commit))) commit
}

git_url <- function(description) {
  if (is.null(description[["RemoteUsername"]]) || is.null(description[["RemoteHost"]])) {
    return(if (!is.null(description[["RemoteUrl"]])) with_scheme(description[["RemoteUrl"]]))
  }
  # install_github() and its kin record the host of the API.
  host <- sub("^(https?://)?(api[.])?([^/]+).*", "\\3", description[["RemoteHost"]])
  paste0("https://", host, "/", description[["RemoteUsername"]], "/", description[["RemoteRepo"]])
}

# git also takes a bare path and user@host:path, and pip does not. A relative path is lost.
with_scheme <- function(url) {
  if (grepl("^[a-z+]+://", url)) {
    sub("^git[+]", "", url)
  } else if (grepl("^([/~]|[A-Za-z]:[/\\\\])", url)) {
    path <- sub("^/?", "/", chartr("\\", "/", path.expand(url)))
    paste0("file://", gsub(" ", "%20", path, fixed = TRUE))
  } else if (grepl("^[^/]+:", url)) {
    paste0("ssh://", sub(":/?", "/", url))
  }
}

# Reports get pasted in public, and a URL may hold a token.
without_password <- function(text) {
  gsub("(https?://)[^/@ ]+@", "\\1", text)
}

# Serves calls of users' R functions. r_process.py starts it, and describes the files that they exchange.
local({
  # The same text must mean the same under any locale of the user's.
  for (locale in c("C.UTF-8", "en_US.UTF-8", "UTF-8", ".UTF-8")) {
    if (nzchar(suppressWarnings(Sys.setlocale("LC_CTYPE", locale)))) break
  }
  Sys.setlocale("LC_COLLATE", "C")
  # On SIGUSR1 and SIGUSR2 R calls this function to overwrite .RData, and a plot would overwrite Rplots.pdf.
  attach(list(sys.save.image = function(...) NULL), name = "simstudy", warn.conflicts = FALSE)
  options(device = function(...) grDevices::pdf(NULL))

  ints <- function(con, n = 1L) readBin(con, "integer", n, size = 4L, endian = "little")
  put_ints <- function(x, con) writeBin(as.integer(x), con, size = 4L, endian = "little")

  take_strings <- function(con) {
    strings <- vapply(ints(con, ints(con)), function(size) rawToChar(readBin(con, "raw", size)), "")
    Encoding(strings) <- "UTF-8"
    strings
  }

  put_strings <- function(strings, con) {
    bytes <- lapply(strings, function(each) charToRaw(if (validUTF8(each)) each else enc2utf8(each)))
    put_ints(c(length(bytes), lengths(bytes)), con)
    writeBin(as.raw(unlist(bytes)), con)
  }

  take <- function(con) {
    kind <- ints(con)
    n <- ints(con)
    switch(kind,
      NULL,
      { x <- readBin(con, "double", n, size = 8L, endian = "little"); x[is.nan(x)] <- NA; x },
      ints(con, n),
      as.logical(ints(con, n)),
      take_strings(con)[ints(con, n)],
      { levels <- take_strings(con); structure(ints(con, n), levels = levels, class = "factor") },
      take_list(con, n),
      { x <- take_list(con, n); structure(x, class = "data.frame", row.names = seq_len(max(0L, lengths(x)))) }
    )
  }

  take_list <- function(con, n) {
    keys <- take_strings(con)
    items <- lapply(seq_len(n), function(i) take(con))
    if (length(keys)) names(items) <- keys
    items
  }

  put <- function(x, con) {
    begin <- function(kind) put_ints(c(kind, length(x)), con)
    if (is.null(x)) {
      begin(1L)
    } else if (is.list(x)) {
      begin(if (is.data.frame(x)) 8L else 7L)
      put_strings(names(x), con)
      for (item in x) put(item, con)
    } else if (is.factor(x) || is.character(x)) {
      levels <- if (is.factor(x)) levels(x) else unique(x)
      levels <- levels[!is.na(levels)]
      begin(if (is.factor(x)) 6L else 5L)
      put_strings(levels, con)
      put_ints(match(as.character(x), levels), con)
    } else if (is.double(x)) {
      begin(2L)
      writeBin(as.double(unclass(x)), con, size = 8L, endian = "little")
    } else {
      begin(if (is.logical(x)) 4L else 3L)
      put_ints(x, con)
    }
  }

  # Each file gets an environment of its own, so that two files may use one name.
  loaded <- new.env()
  load_file <- function(request) {
    if (is.null(loaded[[request$key]])) {
      code <- parse(text = request$source, keep.source = FALSE, encoding = "UTF-8")
      home <- new.env(parent = globalenv())
      # Whatever the file draws as it loads must be the same in every process.
      set.seed(1L, "Mersenne-Twister", "Inversion", "Rejection")
      for (statement in code) eval(statement, home)
      loaded[[request$key]] <- list(code = code, home = home)
    }
    loaded[[request$key]]
  }

  # Of R, and of the packages that the code names, other than R's own.
  versions <- function(code) {
    words <- unique(unlist(regmatches(text <- as.character(code), gregexpr("[[:alnum:].]+", text))))
    named <- intersect(words, .packages(all.available = TRUE))
    named <- Filter(function(name) !identical(utils::packageDescription(name)$Priority, "base"), named)
    found <- lapply(named, function(name) as.character(utils::packageVersion(name)))
    c(list(R = as.character(getRversion())), stats::setNames(found, sprintf("R:%s", named)))
  }

  answer <- function(request) {
    file <- load_file(request)
    f <- get0(request$name, file$home, mode = "function", inherits = FALSE)
    if (is.null(f)) stop("the file defines no function ", request$name)
    if (is.null(request$state)) {
      exact <- c("keepInteger", "keepNA", "hexNumeric")
      return(list(
        code = lapply(as.list(file$code), deparse, control = exact, width.cutoff = 500L),
        parameters = as.character(names(formals(f))),
        versions = versions(file$code)
      ))
    }
    # 10403 is R's code for its default generators, and 624 the place in the state.
    assign(".Random.seed", c(10403L, 624L, request$state), globalenv())
    result <- do.call(f, c(request$arguments, request$keywords))
    if (is.vector(result, "numeric") || is.vector(result, "logical")) {
      return(if (is.null(names(result))) result else as.list(result))
    }
    if (!is.data.frame(result)) stop("the function must return a data frame, not a ", class(result)[1L])
    is_plain <- vapply(result, function(x) is.atomic(x) && length(x) == nrow(result) && !is.complex(x), NA)
    if (!all(is_plain)) stop("the column ", names(result)[!is_plain][1L], " is not a plain vector")
    result
  }

  settings <- commandArgs(trailingOnly = TRUE)
  folder <- tempdir()
  signal <- function() {
    while (sink.number()) sink()
    cat("\n", settings[1L], folder, "\n", sep = "")
    flush(stdout())
  }
  signal()
  # The connection is opened anew each time, as a user's code may close them all.
  await <- function() {
    con <- file("stdin")
    on.exit(close(con))
    length(readLines(con, 1L)) > 0L
  }
  while (await()) {
    con <- file(file.path(folder, "request"), "rb")
    request <- take(con)
    close(con)
    warned <- character()
    keep <- function(condition) {
      warned <<- union(warned, paste(conditionMessage(condition), collapse = " "))
      tryInvokeRestart("muffleWarning")
    }
    reply <- tryCatch(
      list(value = withCallingHandlers(answer(request), warning = keep)),
      error = function(error) list(error = paste(conditionMessage(error), collapse = " "))
    )
    reply$warnings <- warned
    con <- file(file.path(folder, "reply"), "wb")
    put(reply, con)
    close(con)
    signal()
  }
})

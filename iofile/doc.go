// Package iofile moves pages between memory and storage.
//
// A [Store] is anything that holds pages, and a [File] is the Store for a
// local file, opened past the kernel's cache where the system allows it. A
// [Queue] performs reads and writes asynchronously: on Linux it batches those
// of Files on an io_uring, and it runs everything else on a bounded set of
// goroutines.
package iofile

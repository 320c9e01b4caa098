// Package apicheck holds the tests that keep the project's promises to readers
// and programs: the exported API stays as docs/api.txt lists it, and the docs
// agree with the code.
package apicheck

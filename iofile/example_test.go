package iofile_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pagepool/pagepool/iofile"
)

func ExampleQueue() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "iofile")
	check(err)
	f, err := iofile.Open(filepath.Join(dir, "pages"), iofile.OpenOptions{Create: true})
	check(err)
	q, err := iofile.NewQueue(iofile.QueueOptions{})
	check(err)

	done := make(chan error, 1)
	q.Submit(&iofile.Request{
		Store: f,
		Write: true,
		Bufs:  [][]byte{make([]byte, 4096), make([]byte, 4096)},
		Done:  func(err error) { done <- err },
	})
	check(<-done)
	check(f.Sync())
	fmt.Println(f.Size())

	check(q.Close())
	check(f.Close())
	check(os.RemoveAll(dir))
	// Output: 8192 <nil>
}

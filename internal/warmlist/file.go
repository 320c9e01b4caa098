package warmlist

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Save replaces the file at path with a list of pages, by renaming a temporary
// file over it. It does not sync: a list lost in a power cut costs only warmth.
//
// Any regular file is replaced, because a foreign one cannot be told from a
// list whose first bytes are damaged. A directory or a device is refused.
func Save(path string, pageSize int, pages []uint64) error {
	if err := checkRegular(path); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".tmp*")
	if err != nil {
		return fmt.Errorf("save warm list %s: %w", path, err)
	}
	if err = errors.Join(Write(f, pageSize, pages), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("save warm list %s: %w", path, errors.Join(err, os.Remove(f.Name())))
	}
	return nil
}

// Load is Read on the file at path. A missing file gives fs.ErrNotExist.
func Load(path string, pageSize, limit int) ([]uint64, error) {
	if err := checkRegular(path); err != nil {
		return nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("load warm list: %w", err)
	}
	defer func() { _ = f.Close() }() // nothing was written
	pages, err := Read(f, pageSize, limit)
	if err != nil {
		return nil, fmt.Errorf("load %s: %w", path, err)
	}
	return pages, nil
}

// checkRegular keeps Save from replacing a device and Load from blocking on a
// pipe. It leaves errors of the path itself to the call that follows.
func checkRegular(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("warm list %s is not a regular file: %w", path, os.ErrInvalid)
	}
	return nil
}

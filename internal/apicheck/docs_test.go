package apicheck

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestTheReadmesCodeIsAnExampleThatRuns(t *testing.T) {
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read(t, root+"/README.md"), -1)
	if len(blocks) == 0 {
		t.Fatal("the README has no Go code")
	}
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	example := squeeze(read(t, root+"/pool/example_readme_test.go"))
	for _, block := range blocks {
		if !strings.Contains(example, squeeze(block[1])) {
			t.Errorf("not in pool/example_readme_test.go:\n%s", block[1])
		}
	}
}

func TestTheDocsNameOnlyFilesAndTestsThatExist(t *testing.T) {
	var tests strings.Builder
	var pages []string
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			tests.WriteString(read(t, path))
		} else if strings.HasSuffix(path, ".md") {
			pages = append(pages, path)
		}
		return err
	})
	if err != nil || len(pages) == 0 {
		t.Fatalf("found %d pages: %v", len(pages), err)
	}
	link, test := regexp.MustCompile(`\]\(([^):#]+)[)#]`), regexp.MustCompile("`((?:Test|Fuzz)[A-Z]\\w+)`")
	for _, page := range pages {
		text := read(t, page)
		for _, m := range link.FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s links to %s: %v", page, m[1], err)
			}
		}
		for _, m := range test.FindAllStringSubmatch(text, -1) {
			if !strings.Contains(tests.String(), "func "+m[1]+"(") {
				t.Errorf("%s names %s, which does not exist", page, m[1])
			}
		}
	}
}

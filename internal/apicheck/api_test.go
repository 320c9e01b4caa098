package apicheck

import (
	"flag"
	"fmt"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

var update = flag.Bool("update", false, "add new API to the listing; nothing is ever removed from it")

const (
	root    = "../.."
	listing = root + "/docs/api.txt"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func TestTheExportedAPIIsAsListed(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: root}, "./...")
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("loading the packages: %v", err)
	}
	var current []string
	for _, p := range loaded {
		if p.Name != "main" && !strings.Contains(p.PkgPath, "/internal/") {
			current = append(current, describe(p.Types)...)
		}
	}
	listed := slices.DeleteFunc(strings.Split(read(t, listing), "\n"), func(line string) bool { return line == "" })
	for _, line := range listed {
		if !slices.Contains(current, line) {
			t.Errorf("removed or changed, which breaks programs: %s", line)
		}
	}
	added := slices.DeleteFunc(current, func(line string) bool { return slices.Contains(listed, line) })
	if *update {
		all := slices.Sorted(slices.Values(append(listed, added...)))
		if err := os.WriteFile(listing, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range added {
		t.Errorf("new, and permanent once listed (go test ./internal/apicheck -update): %s", line)
	}
}

// describe gives one line for each thing that a program could depend on. An
// interface is one line, since a new method breaks its implementations.
func describe(p *types.Package) (lines []string) {
	spell := func(t types.Type) string { return types.TypeString(t, (*types.Package).Name) }
	add := func(parts ...string) { lines = append(lines, p.Name()+"."+strings.Join(parts, " ")) }
	for _, name := range p.Scope().Names() {
		object := p.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch o := object.(type) {
		case *types.Const:
			if p.Name() == "latch" { // its values are the layout of a word
				add(name, "const", spell(o.Type()))
			} else {
				add(name, "const", spell(o.Type()), "=", o.Val().ExactString())
			}
		case *types.Var:
			add(name, "var", spell(o.Type()))
		case *types.Func:
			add(name, spell(unnamed(o.Signature())))
		case *types.TypeName:
			kind := spell(o.Type().Underlying())
			if s, ok := o.Type().Underlying().(*types.Struct); ok {
				kind = "struct"
				for f := range s.Fields() {
					if f.Exported() {
						add(name+"."+f.Name(), "field", spell(f.Type()))
					}
				}
			}
			add(name, "type", kind)
			if _, ok := o.Type().Underlying().(*types.Struct); ok && types.Comparable(o.Type()) {
				add(name, "is comparable")
			}
			for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
				if fn := m.Obj().(*types.Func); fn.Exported() {
					add(name+"."+fn.Name(), fmt.Sprintf("(%s)", spell(fn.Signature().Recv().Type())), spell(unnamed(fn.Signature())))
				}
			}
		}
	}
	return lines
}

// unnamed drops the names of parameters and results, which are free to change.
func unnamed(s *types.Signature) *types.Signature {
	strip := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(0, nil, "", v.Type()))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(s.Params()), strip(s.Results()), s.Variadic())
}

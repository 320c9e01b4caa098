package frame

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func hasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Struct:
		for f := range t.Fields() {
			if hasPointers(f.Type) {
				return true
			}
		}
		return false
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	}
	return t.Kind() > reflect.Complex128
}

func TestFrameIsOneCacheLineWithoutPointers(t *testing.T) {
	frame := reflect.TypeFor[Frame]()
	if frame.Size() != 64 || Size != 64 || frame.Align() != 8 {
		t.Errorf("a Frame has %d bytes, aligned to %d, and Size is %d", frame.Size(), frame.Align(), Size)
	}
	if hasPointers(frame) || !hasPointers(reflect.TypeFor[Table]()) {
		t.Error("want pointers in a Table and none in a Frame")
	}
	if size := reflect.TypeFor[partition]().Size(); size != Size {
		t.Errorf("a partition has %d bytes", size)
	}
}

func TestListsMatchSlices(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frames := make([]Frame, rapid.IntRange(1, 12).Draw(t, "frames"))
		var lists [2][2]List // by thread
		var model [2][2][]uint32
		pick := func(t *rapid.T) (Lists, *List, *[]uint32) {
			thread, k := rapid.SampledFrom([]Thread{ByFile, ByQueue}).Draw(t, "thread"), rapid.IntRange(0, 1).Draw(t, "list")
			return Lists{frames, thread}, &lists[thread][k], &model[thread][k]
		}
		toggle := func(t *rapid.T) {
			s, l, want := pick(t)
			i := rapid.Uint32Range(0, uint32(len(frames)-1)).Draw(t, "frame")
			if k := slices.Index(*want, i); k >= 0 {
				s.Remove(l, i)
				*want = slices.Delete(*want, k, k+1)
			} else if !slices.Contains(slices.Concat(model[s.Thread][:]...), i) {
				s.Push(l, i)
				*want = append(*want, i)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"push or remove":       toggle,
			"push or remove twice": func(t *rapid.T) { toggle(t); toggle(t) },
			"remove while walking": func(t *rapid.T) {
				s, l, want := pick(t)
				last := rapid.Uint32Range(0, uint32(len(frames))).Draw(t, "stop at")
				for _, i := range slices.Clone(*want) {
					if i == last {
						break
					}
					if i%2 == 0 {
						*want = slices.DeleteFunc(*want, func(o uint32) bool { return o == i })
					}
				}
				for i := range s.All(l) {
					if i == last {
						break
					}
					if i%2 == 0 {
						s.Remove(l, i)
					}
				}
			},
			"": func(t *rapid.T) {
				for thread := range lists {
					for k, want := range model[thread] {
						if got := slices.Collect(Lists{frames, Thread(thread)}.All(&lists[thread][k])); !slices.Equal(got, want) {
							t.Fatalf("list %d of thread %d is %v, want %v", k, thread, got, want)
						}
					}
				}
			},
		})
	})
}

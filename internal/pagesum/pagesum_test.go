package pagesum

import (
	"bytes"
	"os"
	"testing"
)

func sample(n uint64, size int) []byte {
	page := make([]byte, size)
	for i := range page {
		page[i] = byte(uint64(i) + n)
	}
	Seal(n, page)
	return page
}

func TestGoldenPagesStayValid(t *testing.T) {
	golden, err := os.ReadFile("testdata/v1.pages")
	if err != nil {
		t.Fatal(err)
	}
	for n, want := range [][]byte{sample(0, 512), make([]byte, 512), sample(2, 512)} {
		page := golden[n*512:][:512]
		if !Check(uint64(n), page) || !bytes.Equal(page, want) {
			t.Errorf("page %d ends in %x, want %x", n, page[504:], want[504:])
		}
	}
}

func TestEveryFlippedBitIsCaught(t *testing.T) {
	for _, page := range [][]byte{sample(9, 512), make([]byte, 512)} {
		for bit := range 8 * len(page) {
			page[bit/8] ^= 1 << (bit % 8)
			if Check(9, page) || IsZero(page) {
				t.Fatalf("bit %d went unnoticed", bit)
			}
			page[bit/8] ^= 1 << (bit % 8)
		}
		if !Check(9, page) {
			t.Fatal("the restored page fails")
		}
	}
}

func TestPageInTheWrongPlaceIsCaught(t *testing.T) {
	zeros := make([]byte, 512)
	Seal(0, zeros)
	for _, page := range [][]byte{sample(0, 512), zeros} {
		for bit := range 64 {
			if Check(1<<bit, page) {
				t.Errorf("page 0 passes as page %d", uint64(1)<<bit)
			}
		}
	}
}

func TestTornPageIsCaught(t *testing.T) {
	for _, old := range [][]byte{sample(4, 4096), make([]byte, 4096)} {
		fresh := bytes.Repeat([]byte{0xee}, 4096)
		Seal(4, fresh)
		for landed := 1; landed < 255; landed++ {
			page := bytes.Clone(old)
			for sector := range 8 {
				if landed>>sector&1 == 1 {
					copy(page[sector*512:][:512], fresh[sector*512:])
				}
			}
			if Check(4, page) {
				t.Fatalf("a page with new sectors %08b passes", landed)
			}
		}
	}
}

func TestSealAndCheckAllocateNothing(t *testing.T) {
	page := sample(1, 4096)
	if n := testing.AllocsPerRun(10, func() { Seal(1, page); Check(1, page) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkCheck(b *testing.B) {
	page := sample(1, 4096)
	b.SetBytes(int64(len(page)))
	for b.Loop() {
		Check(1, page)
	}
}

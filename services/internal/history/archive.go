package history

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	// chunkBytes is the most that one record holds, and so what a transfer keeps in memory.
	chunkBytes = 256 << 10
	// blockBytes is the unit of every count of bytes, so that tiny archives are not free.
	blockBytes = 16 << 10

	prefixArchive = "history/archive/"
	prefixChunk   = "history/chunk/"
)

func blocks(bytes int64) int64 { return (bytes + blockBytes - 1) / blockBytes }

// id is the Unix millisecond in which an upload began, by which ids sort, and 128 random bits.
type id [24]byte

func parseID(text string) (parsed id, ok bool) {
	if len(text) != hex.EncodedLen(len(parsed)) {
		return parsed, false
	}
	_, err := hex.Decode(parsed[:], []byte(text))
	return parsed, err == nil
}

func (i id) String() string { return hex.EncodeToString(i[:]) }

func (i id) begun() time.Time { return time.UnixMilli(int64(binary.BigEndian.Uint64(i[:]))) }

func (i id) key() []byte { return append([]byte(prefixArchive), i[:]...) }

func (i id) chunkKey(index int64) []byte {
	return binary.BigEndian.AppendUint32(append([]byte(prefixChunk), i[:]...), uint32(index))
}

// archive says which chunks the store holds. All but the last are full.
type archive struct {
	id   id
	size int64
	// whole is set once the upload has ended.
	whole bool
}

func newArchive(now time.Time) (a archive) {
	binary.BigEndian.PutUint64(a.id[:], uint64(now.UnixMilli()))
	_, _ = rand.Read(a.id[8:]) // It never fails.
	return a
}

func (a archive) chunks() int64 { return (a.size + chunkBytes - 1) / chunkBytes }

// room is what the archive counts for in the total.
func (a archive) room() int64 { return blocks(a.size) * blockBytes }

func (a archive) record() store.Pair {
	value := append(binary.BigEndian.AppendUint64(nil, uint64(a.size)), 0)
	if a.whole {
		value[8] = 1
	}
	return store.Pair{Key: a.id.key(), Value: value}
}

func parseRecord(p store.Pair) (a archive, err error) {
	if len(p.Key) != len(prefixArchive)+len(a.id) || len(p.Value) != 9 {
		return a, fmt.Errorf("a record under %s is damaged", prefixArchive)
	}
	return archive{id: id(p.Key[len(prefixArchive):]), size: int64(binary.BigEndian.Uint64(p.Value)), whole: p.Value[8] == 1}, nil
}

// removal returns the changes that delete the archive.
func (a archive) removal() []store.Pair {
	changes := []store.Pair{{Key: a.id.key()}}
	for i := range a.chunks() {
		changes = append(changes, store.Pair{Key: a.id.chunkKey(i)})
	}
	return changes
}

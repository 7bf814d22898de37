// Package archive is the file that holds a backup of a store. It is the same for
// every kind of store, so it also moves a node from one kind to another.
//
// A file is a line that names the format, a gob stream of chunks, and the
// SHA-256 of all before it. The envelopes come first, each log in order, and then the records.
package archive

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	formatName = "missive node backup "
	firstLine  = formatName + "1\n"

	chunkRows    = 2000
	chunkBytes   = 8 << 20
	chunkRecords = 64
)

// Chunk is a part of a store. The names of its fields, and of theirs, are part of the format.
type Chunk struct {
	// Envelopes lack their digests, which a store does not give back.
	Envelopes []store.Envelope
	Records   []store.Pair
}

// Write copies all of a snapshot to w, and returns the number of envelopes.
func Write(ctx context.Context, w io.Writer, from store.Snapshot) (envelopes int, err error) {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 1<<20)
	if _, err := out.WriteString(firstLine); err != nil {
		return 0, err
	}
	encoder := gob.NewEncoder(out)
	heads, err := from.Heads(ctx)
	if err != nil {
		return 0, err
	}
	for _, log := range slices.Sorted(maps.Keys(heads)) {
		q := store.Query{Originators: []uint32{log}, Limit: chunkRows, MaxBytes: chunkBytes}
		for more := true; more; {
			page, err := from.Query(ctx, q)
			if err == nil {
				err = encoder.Encode(Chunk{Envelopes: page.Envelopes})
			}
			if err != nil {
				return 0, err
			}
			if envelopes, more = envelopes+len(page.Envelopes), page.More; more {
				q.After = store.Cursor{log: page.Envelopes[len(page.Envelopes)-1].Sequence}
			}
		}
	}
	if err := writeRecords(ctx, encoder, from); err != nil {
		return 0, err
	}
	if err := out.Flush(); err != nil {
		return 0, err
	}
	_, err = w.Write(sum.Sum(nil))
	return envelopes, err
}

// writeRecords reads a few at a time, as some are large, and joins small ones into one chunk.
func writeRecords(ctx context.Context, encoder *gob.Encoder, from store.Records) error {
	var chunk Chunk
	var start []byte
	for size := 0; ; {
		records, err := from.Scan(ctx, start, nil, chunkRecords)
		if err != nil {
			return err
		}
		if len(records) == 0 {
			return encoder.Encode(chunk)
		}
		for _, record := range records {
			size += len(record.Key) + len(record.Value)
		}
		chunk.Records, start = append(chunk.Records, records...), append(slices.Clone(records[len(records)-1].Key), 0)
		if size >= chunkBytes || len(chunk.Records) >= chunkRows {
			if err := encoder.Encode(chunk); err != nil {
				return err
			}
			chunk, size = Chunk{}, 0
		}
	}
}

// Archive is a file that is known to be whole.
type Archive struct {
	body *io.SectionReader
	// Sum names the backup.
	Sum []byte
}

// Open reads a whole file to check it.
func Open(file io.ReaderAt, size int64) (*Archive, error) {
	line := make([]byte, len(firstLine))
	switch _, err := file.ReadAt(line, 0); {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case err != nil || !strings.HasPrefix(string(line), formatName):
		return nil, errors.New("it is not a backup that `missived node backup` wrote")
	case string(line) != firstLine:
		return nil, fmt.Errorf("%w: upgrade missived", store.ErrNewerFormat)
	}
	start := int64(len(firstLine))
	end, sum := max(size-sha256.Size, start), sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, end)); err != nil {
		return nil, err
	}
	stated, err := io.ReadAll(io.NewSectionReader(file, end, sha256.Size))
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(stated, sum.Sum(nil)) {
		return nil, errors.New("it is cut short or damaged")
	}
	return &Archive{body: io.NewSectionReader(file, start, end-start), Sum: stated}, nil
}

// Each gives every chunk to use, in order.
func (a *Archive) Each(ctx context.Context, use func(Chunk) error) error {
	decoder := gob.NewDecoder(bufio.NewReaderSize(io.NewSectionReader(a.body, 0, a.body.Size()), 1<<20))
	for ctx.Err() == nil {
		var chunk Chunk
		if err := decoder.Decode(&chunk); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		// Gob makes an empty value nil, which would delete its record.
		for i := range chunk.Records {
			chunk.Records[i].Value = append([]byte{}, chunk.Records[i].Value...)
		}
		if err := use(chunk); err != nil {
			return err
		}
	}
	return ctx.Err()
}

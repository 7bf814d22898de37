package chainnode

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	cmtdb "github.com/cometbft/cometbft-db"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
)

const pieceBytes = 1 << 20

var stateSizeKey = []byte("missive/genesis/size")

func pieceKey(i int) []byte { return fmt.Appendf(nil, "missive/genesis/%08d", i) }

// storedState is the state of a large genesis, in pieces. It lies in the database in which
// CometBFT keeps the rest, so the two go together, whatever becomes of genesis.json.
type storedState struct{ db cmtdb.DB }

// save stores a state without its white space, as CometBFT would.
func (s storedState) save(state []byte) error {
	compact := bytes.NewBuffer(make([]byte, 0, len(state)))
	if err := json.Compact(compact, state); err != nil {
		return err
	}
	i := 0
	for piece := range slices.Chunk(compact.Bytes(), pieceBytes) {
		if err := s.db.Set(pieceKey(i), piece); err != nil {
			return err
		}
		i++
	}
	return s.db.SetSync(stateSizeKey, strconv.AppendInt(nil, int64(compact.Len()), 10))
}

func (s storedState) size() (int, error) {
	text, err := s.db.Get(stateSizeKey)
	if err != nil {
		return 0, err
	}
	if text == nil {
		return 0, errors.New("this node has lost the state of its genesis; run `missived comet reset-state`")
	}
	return strconv.Atoi(string(text))
}

// appendTo appends the state's bytes from one offset up to another.
func (s storedState) appendTo(text []byte, from, to int) ([]byte, error) {
	text = slices.Grow(text, to-from)
	for from < to {
		piece, err := s.db.Get(pieceKey(from / pieceBytes))
		if err != nil {
			return nil, err
		}
		if len(piece) <= from%pieceBytes {
			return nil, fmt.Errorf("this node has lost byte %d of the state of its genesis", from)
		}
		piece = piece[from%pieceBytes:]
		piece = piece[:min(len(piece), to-from)]
		text, from = append(text, piece...), from+len(piece)
	}
	return text, nil
}

// largeGenesis answers the RPC as CometBFT would if it held the whole genesis.
type largeGenesis struct {
	// head and tail are the document before and after its state.
	head, tail []byte
	state      storedState
	size       int
	// turn lets one chunk be made at a time.
	turn chan struct{}
}

func newLargeGenesis(noted *cmttypes.GenesisDoc, state storedState) (*largeGenesis, error) {
	document, err := cmtjson.Marshal(noted)
	if err != nil {
		return nil, err
	}
	at := bytes.LastIndex(document, []byte(stateNote)) // The state is its last field.
	g := &largeGenesis{head: document[:at], tail: document[at+len(stateNote):], state: state, turn: make(chan struct{}, 1)}
	g.size, err = state.size()
	return g, err
}

func (*largeGenesis) whole(*rpctypes.Context) (*coretypes.ResultGenesis, error) {
	return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
}

func (g *largeGenesis) chunk(_ *rpctypes.Context, number uint) (*coretypes.ResultGenesisChunk, error) {
	total := (len(g.head) + g.size + len(g.tail) + maxGenesisBytes - 1) / maxGenesisBytes
	if number >= uint(total) {
		return nil, fmt.Errorf("there are %d chunks, %d is invalid", total-1, number)
	}
	g.turn <- struct{}{}
	defer func() { <-g.turn }()
	// within returns the chunk's range in a part of the document that has a size and starts at an offset.
	within := func(offset, size int) (from, to int) {
		from = int(number)*maxGenesisBytes - offset
		return min(max(from, 0), size), min(max(from+maxGenesisBytes, 0), size)
	}
	from, to := within(0, len(g.head))
	text := slices.Clone(g.head[from:to])
	from, to = within(len(g.head), g.size)
	text, err := g.state.appendTo(text, from, to)
	if err != nil {
		return nil, err
	}
	from, to = within(len(g.head)+g.size, len(g.tail))
	text = append(text, g.tail[from:to]...)
	return &coretypes.ResultGenesisChunk{ChunkNumber: int(number), TotalChunks: total, Data: base64.StdEncoding.EncodeToString(text)}, nil
}

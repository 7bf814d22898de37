package endpoint_test

import (
	"fmt"
	"math/big"
	"strconv"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/multisig"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// selfServed is a chain on which a sender is its own DVN and executor. It then
// pays nothing, and its options need only satisfy the library.
func selfServed(eid, remote uint32, sender string) *types.GenesisState {
	g := standardGenesis(eid, remote, "east-1")
	g.Configs[0].Uln, g.Configs[0].Executor = stack(1, []string{sender}, nil, 0), &types.ExecutorConfig{Executor: sender, MaxMessageSize: types.MaxMessageSize}
	return g
}

func (b *bench) sent(guid string) types.SentPacket {
	b.Helper()
	packets := must(b.query().Sent(b.Context(), &types.QuerySentRequest{Guids: []string{guid}})).Packets
	require.Len(b, packets, 1)
	return packets[0]
}

func TestRecordedPackets(t *testing.T) {
	var recording struct {
		Packets []struct {
			recordedPath
			Nonce                         uint64 `json:",string"`
			Message, Packet               hexBytes
			GUID, HeaderHash, PayloadHash string
		}
		Headers []struct {
			Header   hexBytes
			LocalEID uint32
			Result   string
		}
	}
	readRecording(t, "packets", &recording)
	require.NotEmpty(t, recording.Packets)
	require.NotEmpty(t, recording.Headers)

	b := newBench(t, module)
	for i, r := range recording.Packets {
		p := packet.New(packet.Header{Path: r.parse(), Nonce: r.Nonce}, r.Message)
		require.Equal(t, []byte(r.Packet), p.Bytes(), "packet %d", i)
		require.Equal(t, []string{r.GUID, r.HeaderHash, r.PayloadHash}, []string{p.GUID.String(), p.Header.Hash().String(), p.PayloadHash().String()}, "packet %d", i)
		require.Equal(t, p, must(packet.Decode(r.Packet)), "packet %d", i)
		if r.SrcEID == 0 || r.DstEID == 0 || r.Nonce == 0 {
			continue // The codec takes these, and no Missive endpoint sends them.
		}

		path := types.NewPath(p.Header.Path)
		genesis := selfServed(r.SrcEID, r.DstEID, path.Sender)
		if r.Nonce > 1 {
			genesis.Outbound = []types.Outbound{{Path: path, Nonce: r.Nonce - 1, Revision: 1}}
		}
		b.reset(genesis)
		var response types.MsgSendResponse
		require.NoError(t, b.try(&types.MsgSend{Sender: path.Sender, DstEid: r.DstEID, Receiver: r.Receiver, Message: r.Message, Options: options.ForGas(1)}, &response))
		require.Equal(t, types.MsgSendResponse{Guid: r.GUID, Nonce: r.Nonce}, response, "packet %d", i)
		require.Equal(t, []byte(r.Packet), b.sent(r.GUID).Packet, "packet %d", i)
		committed, _, err := types.ParseCommitmentValue(b.store().Get(types.CommitmentKey(p.GUID)))
		require.NoError(t, err)
		require.Equal(t, r.PayloadHash, committed.String(), "packet %d", i)
	}

	for i, r := range recording.Headers {
		b.reset(with(types.DefaultGenesis(), func(g *types.GenesisState) { g.Eid = r.LocalEID }))
		hash := packet.Keccak().String()
		err := b.try(&types.MsgAttest{Dvn: dvns[0], Library: uln, Header: r.Header, PayloadHash: hash})
		requireResult(t, r.Result, err, fmt.Sprint("header ", i))
		// A commit makes the same checks first, and then finds that this chain has no DVNs.
		if r.Result == "ok" {
			r.Result = "LZ_ULN_AtLeastOneDVN"
		}
		err = b.try(&types.MsgCommit{Signer: executor, Commitment: types.Commitment{Library: uln, Header: r.Header, PayloadHash: hash}})
		requireResult(t, r.Result, err, fmt.Sprint("header ", i))
	}
}

func buildRecorded(t *testing.T, calls [][]string) []byte {
	number := func(text string) *big.Int {
		n, ok := new(big.Int).SetString(text, 10)
		require.True(t, ok, text)
		return n
	}
	var b options.Builder
	for _, call := range calls {
		switch call[0] {
		case "lzReceive":
			b.Receive(number(call[1]), number(call[2]))
		case "nativeDrop":
			b.Drop(number(call[1]), address(call[2]))
		case "lzCompose":
			b.Compose(uint16(must(strconv.ParseUint(call[1], 10, 16))), number(call[2]), number(call[3]))
		case "ordered":
			b.Ordered()
		default:
			t.Fatalf("unknown builder call %q", call[0])
		}
	}
	return must(b.Bytes())
}

func TestRecordedOptions(t *testing.T) {
	var recording struct {
		Cases []struct {
			Options          hexBytes
			Result, Executor string
			DVN              []string
			Built            [][]string
		}
	}
	readRecording(t, "options", &recording)
	require.NotEmpty(t, recording.Cases)

	b := newBench(t, module)
	b.reset(selfServed(hubEID, eastEID, alice))
	var accepted uint64
	for i, r := range recording.Cases {
		where := fmt.Sprintf("case %d: %x", i, []byte(r.Options))
		if r.Built != nil {
			require.Equal(t, []byte(r.Options), buildRecorded(t, r.Built), where)
		}
		var response types.MsgSendResponse
		err := b.try(&types.MsgSend{Sender: alice, DstEid: eastEID, Options: r.Options}, &response)
		if requireResult(t, r.Result, err, where); err != nil {
			continue
		}
		accepted++
		require.Equal(t, accepted, response.Nonce, "refused options take no nonce; %s", where)
		jobs := must(options.Split(b.sent(response.Guid).Options))
		require.Equal(t, r.Executor, packet.FormatHex(jobs.Executor), where)
		require.Equal(t, r.DVN, []string{packet.FormatHex(jobs.DVN[0]), packet.FormatHex(jobs.DVN[1])}, where)
	}
}

func TestRecordedMultisig(t *testing.T) {
	var recording struct {
		Cases []struct {
			Signers              []string
			Quorum, VID          uint32
			Target, Hash, Result string
			Expiration           uint64 `json:",string"`
			CallData, Signatures hexBytes
			Valid                bool
		}
	}
	readRecording(t, "multisig", &recording)
	require.NotEmpty(t, recording.Cases)

	b := newBench(t, module)
	for i, r := range recording.Cases {
		where := fmt.Sprint("case ", i)
		hash := multisig.Instruction{VID: r.VID, Target: common.HexToAddress(r.Target), Expiration: r.Expiration, CallData: r.CallData}.Hash()
		require.Equal(t, r.Hash, hash.String(), where)
		dvn := types.Multisig{Address: types.FormatAddress(address(r.Target)), Signers: r.Signers, Quorum: r.Quorum, Admins: []string{alice}}
		err := must(dvn.Committee()).Verify(hash, r.Signatures)
		require.Equal(t, r.Valid, err == nil, where)
		requireResult(t, r.Result, types.Registered(err), where)
		if r.VID == 0 {
			continue // No Missive endpoint has this id.
		}

		b.reset(with(types.DefaultGenesis(), func(g *types.GenesisState) { g.Eid, g.Multisigs = r.VID, []types.Multisig{dvn} }))
		b.ctx = b.ctx.WithBlockTime(time.Unix(int64(r.Expiration)-1, 0))
		before := b.dump()
		var response types.MsgInstructResponse
		require.NoError(t, b.try(&types.MsgInstruct{Admin: alice, Dvn: dvn.Address, Instructions: []types.Instruction{
			{Vid: r.VID, CallData: r.CallData, Expiration: r.Expiration, Signatures: r.Signatures},
		}}, &response))
		if r.Valid {
			// The signatures pass, and only then is the EVM call data found to be no Call.
			require.ErrorIs(t, response.Outcomes[0].Err(), types.ErrInvalidRequest, where)
		} else {
			requireResult(t, r.Result, response.Outcomes[0].Err(), where)
		}
		require.Equal(t, before, b.dump(), where)
	}
}

// Package cli holds `missived tx endpoint` and `missived query endpoint`.
package cli

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const argumentHelp = `CHAIN is a chain id that this endpoint knows, or an endpoint id. An account is an
address or the name of a key. Hex may start with 0x, and @FILE reads it from a file.`

// input reads a command's arguments and flags. It keeps the first error and
// carries on with zero values, so that a command checks once, at the end.
type input struct {
	cmd    *cobra.Command
	client client.Context
	args   []string
	err    error
	cached *types.QueryInfoResponse
	// report, if a command sets it, is given the answer to its committed message.
	report func(response []byte) error
}

// newCommand takes the number of arguments from the usage line: [X] is optional and X... repeats.
func newCommand(use, short string) *cobra.Command {
	words := strings.Fields(use)[1:]
	least := len(words) - strings.Count(use, "[")
	return &cobra.Command{Use: use, Short: short, Long: short + ".\n\n" + argumentHelp, Args: func(cmd *cobra.Command, args []string) error {
		if len(args) < least || (len(args) > len(words) && !strings.Contains(use, "...")) {
			return fmt.Errorf("got %d arguments; usage: %s", len(args), cmd.UseLine())
		}
		return nil
	}}
}

func newGroup(use, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: use, Short: short, SuggestionsMinimumDistance: 2, RunE: client.ValidateCmd}
	group.AddCommand(commands...)
	return group
}

func (in *input) check(err error) {
	if in.err == nil {
		in.err = err
	}
}

func (in *input) failf(format string, args ...any) { in.check(fmt.Errorf(format, args...)) }

func (in *input) query() types.QueryClient { return types.NewQueryClient(in.client) }

// arg returns an argument, or nothing if it is optional and absent.
func (in *input) arg(i int) string {
	if i >= len(in.args) {
		return ""
	}
	return in.args[i]
}

func (in *input) flag(name string) string { return in.cmd.Flag(name).Value.String() }

func (in *input) has(name string) bool { return in.cmd.Flags().Changed(name) }

func (in *input) on(name string) bool { return in.flag(name) == "true" }

func (in *input) list(name string) []string {
	values, err := in.cmd.Flags().GetStringSlice(name)
	in.check(err)
	return values
}

func (in *input) signer() string { return in.client.GetFromAddress().String() }

func (in *input) info() *types.QueryInfoResponse {
	if in.cached == nil {
		var err error
		if in.cached, err = in.query().Info(in.cmd.Context(), &types.QueryInfoRequest{}); err != nil {
			in.check(err)
			in.cached = &types.QueryInfoResponse{}
		}
	}
	return in.cached
}

func (in *input) eid(chain string) uint32 {
	if eid, err := strconv.ParseUint(chain, 10, 32); err == nil {
		return uint32(eid)
	}
	eid, err := in.info().FindEID(chain)
	in.check(err)
	return eid
}

func (in *input) address(account string) packet.Address {
	account = strings.TrimSpace(account)
	address, err := types.ParseAddress(account)
	if err == nil {
		return address
	}
	if in.client.Keyring != nil {
		if record, keyErr := in.client.Keyring.Key(account); keyErr == nil {
			raw, err := record.GetAddress()
			in.check(err)
			address, err = packet.AddressFromBytes(raw)
			in.check(err)
			return address
		}
	}
	in.failf("%.90q is neither an address nor the name of a key", account)
	return address
}

// account returns an address in bech32, and nothing for nothing.
func (in *input) account(account string) string {
	if account == "" {
		return ""
	}
	return types.FormatAddress(in.address(account))
}

// accountOrNone reads the word none as nothing.
func (in *input) accountOrNone(account string) string {
	if account == "none" {
		return ""
	}
	return types.FormatAddress(in.address(account))
}

func (in *input) number(what, text string, bits int) uint64 {
	if text == "" {
		return 0
	}
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		in.failf("%s must be a whole number below 2^%d, got %.40q", what, bits, text)
	}
	return n
}

func (in *input) number32(what, text string) uint32 { return uint32(in.number(what, text, 32)) }

func (in *input) number64(what, text string) uint64 { return in.number(what, text, 64) }

func (in *input) amount(what, text string) *big.Int {
	n, ok := new(big.Int).SetString(text, 10)
	if text == "" {
		return new(big.Int)
	}
	if !ok || n.Sign() < 0 || n.BitLen() > 128 {
		in.failf("%s must be a whole number below 2^128, with no denomination, got %.50q", what, text)
		return new(big.Int)
	}
	return n
}

func (in *input) coins(flag string) sdk.Coins {
	coins, err := sdk.ParseCoinsNormalized(in.flag(flag))
	if err != nil {
		in.failf("--%s: %w", flag, err)
	}
	return coins
}

func (in *input) hex(what, text string) []byte {
	if path, isFile := strings.CutPrefix(text, "@"); isFile {
		content, err := textfile.Read(path)
		in.check(err)
		text = string(content)
	}
	b, err := packet.ParseHex(strings.Join(strings.Fields(text), ""))
	if err != nil {
		in.failf("%s: %w", what, err)
	}
	return b
}

func (in *input) packet(text string) packet.Packet {
	p, err := types.DecodePacket(in.hex("PACKET", text))
	in.check(err)
	return p
}

// slotHash reads what a slot holds: a hash, or the word empty or nil.
func (in *input) slotHash(text string) string {
	switch text {
	case "empty":
		return packet.EmptyHash().String()
	case "nil":
		return packet.NilHash().String()
	}
	hash, err := types.ParseHash(text)
	in.check(err)
	return hash.String()
}

func (in *input) side(text string) types.Side {
	side, ok := map[string]types.Side{"send": types.SideSend, "receive": types.SideReceive}[text]
	if !ok {
		in.failf("SIDE must be send or receive, got %.20q", text)
	}
	return side
}

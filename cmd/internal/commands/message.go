package commands

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/service"
)

// messageFlags are shared by the commands under `message`.
type messageFlags struct {
	network broadcastFlags
	cfg     messaging.Config
	output  *cli.Format
}

func messageCommand() *cobra.Command {
	f := &messageFlags{}
	cmd := cli.Group("message", "Publish to the broadcast network and read from it")
	cmd.Long = cmd.Short + `.

A TOPIC is KIND:HEX, where KIND is group, welcome, identity or key-package.
A plain name, such as lobby, stands for a group whose id is derived from it.`
	f.network.add(cmd)
	cmd.PersistentFlags().Uint32Var(&f.cfg.Node, "node-id", 0, "The id of the broadcast node to read from while it works (default: any)")
	node := cmd.PersistentFlags().Lookup("node")
	node.Value = urlOrID{Value: node.Value, id: cmd.PersistentFlags().Lookup("node-id").Value}
	cmd.PersistentFlags().BoolVar(&f.cfg.Audit, "audit", false, "Compare commits and identity updates with the chain's own copy")
	f.output = cli.AddOutputFlag(cmd)
	cmd.AddCommand(f.publishCommand(), f.queryCommand(), f.tailCommand(), f.inboxCommand())
	return cmd
}

// urlOrID is the value of --node under `message`, where a number stands for --node-id.
type urlOrID struct {
	pflag.Value
	id pflag.Value
}

func (v urlOrID) Set(text string) error {
	if strings.Contains(text, ":") {
		return v.Value.Set(text)
	}
	if v.id.Set(text) != nil {
		return errors.New("expected a chain's RPC URL, or the id of a broadcast node")
	}
	return nil
}

// run calls do with a client, until a signal ends it.
func (f *messageFlags) run(cmd *cobra.Command, do func(context.Context, *messaging.Client) error) error {
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	n, err := f.network.connect(ctx)
	if err != nil {
		return err
	}
	defer n.close() //nolint:errcheck // nothing is left to write
	cfg := f.cfg
	cfg.Chain, cfg.TLS, cfg.Gateway = n.chain, n.tls, cmp.Or(cfg.Gateway, n.gateway)
	cfg.OnReport = func(r *misbehavior.Report) {
		fmt.Fprintf(cmd.ErrOrStderr(), "reporting node %d: %s\n", r.GetMisbehavingNodeId(), misbehavior.Name(r.GetType()))
	}
	client, err := messaging.New(ctx, cfg)
	if err != nil {
		return err
	}
	return errors.Join(do(ctx, client), client.Close())
}

func (f *messageFlags) print(cmd *cobra.Command, o *envelope.Originator) error {
	if f.output.IsJSON() {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(messaging.Summarize(o))
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), messaging.Summarize(o))
	return err
}

func (f *messageFlags) publishCommand() *cobra.Command {
	var (
		commit              bool
		dependsOn, payerKey string
	)
	cmd := &cobra.Command{
		Use:   "publish TOPIC TEXT",
		Short: "Publish text to a group, unencrypted",
		Long: `Publish text to a group, framed as an MLS message but NOT encrypted: anybody can read it,
and the XMTP SDK cannot. A TEXT of - is read from standard input, byte for byte.

A gateway that asks for a token gets the one in MISSIVE_TOKEN.`,
		Example: `  missived message publish lobby "hello" --dir .localnet`,
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			group, err := topic.FromText(args[0])
			if err != nil {
				return err
			}
			if group.Kind() != topic.Group {
				return fmt.Errorf("text goes to a group topic, not to a %s topic", group.Kind())
			}
			cursor, err := envelope.CursorFromText(dependsOn)
			if err != nil {
				return err
			}
			// Like a real message it differs from every other, so it is not taken for a resend.
			m := mls.Message{GroupID: group.ID(), ContentType: mls.Application, SenderData: []byte(rand.Text()), Ciphertext: []byte(args[1])}
			if commit {
				m.ContentType = mls.Commit
			}
			if args[1] == "-" {
				if m.Ciphertext, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), envelope.MaxBytes+1)); err != nil {
					return err
				}
				if len(m.Ciphertext) > envelope.MaxBytes {
					return fmt.Errorf("the input has more than the %d bytes that an envelope holds", envelope.MaxBytes)
				}
			}
			if payerKey != "" {
				secret, err := service.ReadKey(payerKey)
				if err != nil {
					return err
				}
				if f.cfg.Payer, err = crypto.ToECDSA(secret); err != nil {
					return err
				}
			} else if f.cfg.Gateway == "" && f.network.rpc != "" {
				return errors.New("say who pays: --gateway URL or --payer KEY_FILE")
			}
			f.cfg.Token = strings.TrimSpace(os.Getenv("MISSIVE_TOKEN"))
			return f.run(cmd, func(ctx context.Context, client *messaging.Client) error {
				published, err := client.Publish(ctx, envelope.NewGroupMessage(group.ID(), m.Frame(), cursor))
				if err != nil {
					return err
				}
				return f.print(cmd, published[0])
			})
		},
	}
	cmd.Flags().BoolVar(&commit, "commit", false, "Publish it as a commit, which the chain orders")
	cmd.Flags().StringVar(&dependsOn, "depends-on", "", "What it follows, as a cursor such as 0:7")
	cmd.Flags().StringVar(&f.cfg.Gateway, "gateway", "", "The URL of the gateway that pays (default: that of --dir)")
	cmd.Flags().StringVar(&payerKey, "payer", "", "Pay nodes directly, with the key in this file")
	cmd.MarkFlagsMutuallyExclusive("gateway", "payer")
	return cmd
}

func topicFilter(topics []string, after string) (filter messaging.Filter, err error) {
	for _, text := range topics {
		t, err := topic.FromText(text)
		if err != nil {
			return filter, err
		}
		filter.Topics = append(filter.Topics, t)
	}
	filter.After, err = envelope.CursorFromText(after)
	return filter, err
}

const afterUsage = "Start beyond this cursor, such as 0:7,100:42"

func (f *messageFlags) queryCommand() *cobra.Command {
	var after, order string
	cmd := &cobra.Command{
		Use:   "query TOPIC",
		Short: "Print what a topic holds",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			filter, err := topicFilter(args, after)
			if err != nil {
				return err
			}
			if order != "arrival" && order != "time" && order != "causal" {
				return fmt.Errorf("--order is arrival, time or causal, not %q", order)
			}
			return f.run(cmd, func(ctx context.Context, client *messaging.Client) error {
				var held []*envelope.Originator
				for o, err := range client.Query(ctx, filter) {
					if err == nil && order == "arrival" {
						err = f.print(cmd, o)
					} else {
						held = append(held, o)
					}
					if err != nil {
						return err
					}
				}
				if order == "time" {
					messaging.SortByTime(held)
				} else if missing := messaging.SortCausally(filter.After, held); len(missing) > 0 {
					fmt.Fprintf(cmd.ErrOrStderr(), "some envelopes depend on {%s}, which does not come before them in this topic\n", missing)
				}
				for _, o := range held {
					if err := f.print(cmd, o); err != nil {
						return err
					}
				}
				return nil
			})
		},
	}
	cmd.Flags().StringVar(&after, "after", "", afterUsage)
	cmd.Flags().StringVar(&order, "order", "arrival", "arrival (at the node), time or causal")
	return cmd
}

func (f *messageFlags) tailCommand() *cobra.Command {
	var (
		after   string
		onlyNew bool
		count   uint
	)
	cmd := &cobra.Command{
		Use:   "tail TOPIC...",
		Short: "Print what topics hold, and then each envelope as it arrives",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			filter, err := topicFilter(args, after)
			if err != nil {
				return err
			}
			return f.run(cmd, func(ctx context.Context, client *messaging.Client) error {
				if onlyNew {
					if filter.After, err = client.Cursor(ctx); err != nil {
						return err
					}
				}
				printed := uint(0)
				for o, err := range client.Subscribe(ctx, filter) {
					if ctx.Err() != nil {
						break // a signal is how a tail ends
					}
					if err == nil {
						err = f.print(cmd, o)
					}
					if printed++; err != nil || printed == count {
						return err
					}
				}
				return nil
			})
		},
	}
	cmd.Flags().StringVar(&after, "after", "", afterUsage)
	cmd.Flags().BoolVar(&onlyNew, "new", false, "Skip what is stored")
	cmd.Flags().UintVar(&count, "count", 0, "Stop after this many envelopes (default: never)")
	cmd.MarkFlagsMutuallyExclusive("after", "new")
	return cmd
}

func (f *messageFlags) inboxCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "inbox INBOX_ID|ADDRESS|PASSKEY",
		Short: "Check an inbox's log and print its members",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text := strings.ToLower(strings.TrimSpace(args[0]))
			isInboxID := identity.ValidateInboxID(text) == nil
			member, err := identity.ParseIdentifier(text)
			if !isInboxID && err != nil {
				return fmt.Errorf("%q is not an inbox id (64 hex digits), an address (0x and 40) or a passkey", args[0])
			}
			return f.run(cmd, func(ctx context.Context, client *messaging.Client) error {
				var state identity.State
				if isInboxID {
					state, err = client.Inbox(ctx, text)
				} else {
					state, err = client.InboxOf(ctx, member)
				}
				if err != nil {
					return err
				}
				return printInbox(cmd.OutOrStdout(), state, f.output.IsJSON())
			})
		},
	}
}

func printInbox(w io.Writer, state identity.State, asJSON bool) error {
	if asJSON {
		members := []map[string]string{}
		for _, m := range state.Members {
			members = append(members, map[string]string{"kind": string(m.Kind), "id": m.Value, "added_by": m.AddedBy.Value})
		}
		return json.NewEncoder(w).Encode(map[string]any{"inbox_id": state.InboxID, "recovery": state.Recovery.Value, "members": members})
	}
	fmt.Fprintf(w, "%-13s %s\n%-13s %s\n", "inbox", state.InboxID, "recovery", state.Recovery)
	for _, m := range state.Members {
		fmt.Fprintf(w, "%-13s %s (added by %s)\n", m.Kind, m.Value, cmp.Or(m.AddedBy.Value, "creation"))
	}
	return nil
}

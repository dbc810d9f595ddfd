from generated.search import main

main()
